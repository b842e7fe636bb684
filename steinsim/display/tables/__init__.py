"""Tables, and a writer for each format."""
