"""Files and folders as tables of named arrays, which stay on disk until a part is asked for."""
