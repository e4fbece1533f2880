"""Models and local training, in this process or in a pool of workers."""
