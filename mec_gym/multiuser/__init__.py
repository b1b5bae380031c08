"""What networks and the slotted model share, since both have several users and servers."""
