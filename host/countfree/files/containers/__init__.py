"""Getting numbers out of files, whatever they mean."""
