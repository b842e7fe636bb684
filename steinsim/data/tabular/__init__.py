"""Tables: from a file or a DataFrame to cells, a header and columns."""
