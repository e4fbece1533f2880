from netsim.traces.kinds.availability import read_availability as read_availability
