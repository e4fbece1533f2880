from netsim.traces.kinds.links import read_link as read_link
