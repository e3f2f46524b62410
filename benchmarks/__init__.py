"""Speed, memory and accuracy beside peers. Run `make bench`."""
