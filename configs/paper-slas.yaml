# The paper's 25 flows, for paper-network.yaml: five at each access point, each with a rate of one
# packet a slot and a deadline of ten slots.
#
# They do not all fit. Round robin (`--method urr`) admits 16. `--method dsum` admits 17, by
# serving two access points every 4 slots and three every 6.

slas:
  # `count: 5` makes five equal SLAs, named a.1 to a.5.
  - {id: a, node: ap-1, count: 5, rate: 1Mbps, deadline: 10ms}
  - {id: b, node: ap-2, count: 5, rate: 1Mbps, deadline: 10ms}
  - {id: c, node: ap-3, count: 5, rate: 1Mbps, deadline: 10ms}
  - {id: d, node: ap-4, count: 5, rate: 1Mbps, deadline: 10ms}
  - {id: e, node: ap-5, count: 5, rate: 1Mbps, deadline: 10ms}
