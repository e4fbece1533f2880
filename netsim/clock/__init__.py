"""The SimPy simulation: the network, its clients and the HAPS's meter."""
