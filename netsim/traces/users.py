from netsim.traces.kinds.users import read_users as read_users
