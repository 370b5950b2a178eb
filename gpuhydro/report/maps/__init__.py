"""What the page's script needs to draw the maps and the charts that go with them."""
