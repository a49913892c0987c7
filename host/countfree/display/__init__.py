"""Pictures, summaries of files, and the live view."""
