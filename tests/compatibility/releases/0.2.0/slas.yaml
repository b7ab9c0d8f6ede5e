slas:
  - {id: cam, node: ap-1, rate: 4Mbps, deadline: 30ms, utility: 2.5, duration: 800000h}
  - {id: plc, node: ap-2, count: 3, rate: 333kbps, burst: 255B, deadline: 12ms}
  - {id: "010", node: ap-1, device: kran-ö, capacity: 10Mbps, rate: 1Mbps, deadline: 50ms}
  - {id: ended, node: ap-1, device: kran-ö, capacity: 10Mbps, rate: 1Mbps, deadline: 50ms}
  - {id: tight, node: ap-3, count: 4, rate: 100kbps, deadline: 6ms}
  - {id: taut, node: ap-4, count: 4, rate: 100kbps, deadline: 6ms}
  - {id: squeezed, node: ap-1, rate: 8Mbps, deadline: 40ms, utility: 0.5}
  - id: shop
    node: ap-5
    rate: 100kbps
    downlink_rate: 400kbps
    downlink_burst: 500B
    deadline: 90ms
    error_rate: 0.001
    preemptible: true
    addresses: [192.0.2.0/28]
  - {id: huge, node: ap-3, rate: 1Gbps, deadline: 1s}
