"""What all replaceable parts share: how they are loaded and saved."""
