"""Running the manual's code in this process, so that all of it shares what is compiled."""

import runpy

import matplotlib
import matplotlib.pyplot as plt


def smaller(text, changes):
    """With each key of `changes` replaced by its value, as for a coarser grid."""
    for full, small in changes.items():
        assert full in text, f"{full} is no longer in the text"
        text = text.replace(full, small)
    return text


def run_script(source, folder):
    """The script's variables. From a file, since sequence-jacobian reads the source of its blocks."""
    matplotlib.use("agg")
    (script := folder / "script.py").write_text(source, encoding="utf-8")
    try:
        return runpy.run_path(str(script), run_name="__main__")
    finally:
        plt.close("all")
