# The replay tables. These are the defaults, stated so that the tables do not move with them.
cost: {thrift: 0.1}
baseline: {certainty: 0.95, lead: 2}
