# Your own network, with none of the keys that ours have: +network._target_=my.Net +network.KEY=VALUE.
