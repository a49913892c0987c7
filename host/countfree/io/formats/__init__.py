"""Arrays, tables and curves from other programs' files. Nothing here knows of pixels."""
