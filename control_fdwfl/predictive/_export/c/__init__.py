"""The C sources. The folder is a package so that the wheel carries them."""
