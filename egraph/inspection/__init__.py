"""Does a job again with a journal, and turns what was logged into the plain data that `viz` shows."""
