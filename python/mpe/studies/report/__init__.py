"""Records as a web page and a PDF."""
