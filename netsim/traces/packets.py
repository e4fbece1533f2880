from netsim.traces.kinds.packets import read_packets as read_packets
