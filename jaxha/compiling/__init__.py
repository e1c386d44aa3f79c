"""Running traced programs as parts that are compiled once: in this process, and on disk."""
