"""Running a user's program: its command, its files, its folders and its processes."""
