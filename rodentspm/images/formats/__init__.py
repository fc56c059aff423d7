"""One reader for each kind of image file. `images.reading` chooses among them."""
