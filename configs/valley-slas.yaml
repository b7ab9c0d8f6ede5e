# Customers for valley-network.yaml. `error_rate` is the share of an SLA's data that may be late
# when grants are lost. The lower it is, the more spare rate and time the SLA takes.

classes:
  # When a link fades or a better customer comes, homes give way and travel as best effort.
  home: {rate: 1Mbps, downlink_rate: 4Mbps, deadline: 150ms, error_rate: 0.01, preemptible: true}
  business: {rate: 5Mbps, downlink_rate: 10Mbps, deadline: 80ms, error_rate: 0.001, utility: 6}
  camera: {rate: 4Mbps, deadline: 100ms, error_rate: 0.001, utility: 2}
  control: {rate: 200kbps, downlink_rate: 200kbps, deadline: 50ms, error_rate: 0.0001, utility: 8}

slas:
  - {id: village-home, node: village, class: home, count: 16}
  - {id: farm-home, node: farms, class: home, count: 8}
  - {id: clinic, node: village, class: business, utility: 20, addresses: [192.0.2.0/28]}
  - {id: shop, node: village, class: business, addresses: [192.0.2.16/28]}
  - {id: classrooms, node: school, class: business, downlink_rate: 40Mbps, utility: 15}
  - {id: mill-office, node: sawmill, class: business, addresses: [192.0.2.32/28, "2001:db8:3::/48"]}
  - {id: yard-camera, node: sawmill, class: camera, count: 4}
  - {id: kiln, node: sawmill, class: control}
  - {id: irrigation, node: farms, class: control}
