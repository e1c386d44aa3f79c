"""What is written for users: whole files, JSON and progress."""
