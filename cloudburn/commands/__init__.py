"""A file or a folder for each verb of the command line and the API."""
