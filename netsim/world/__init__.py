"""What the seed alone fixes: users, channel, weather, traffic and availability."""
