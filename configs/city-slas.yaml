# 400 requests for city-network.yaml. They ask for more than the network can carry, so the plan
# takes the set with the most utility, and says of each other request what stood in its way.
#
# `rate` goes from the device to the gateway, and `downlink_rate` comes back. The deadline holds
# each way. `utility` is what the operator earns, in any one unit. `count: 9` makes nine equal SLAs,
# each on a device of its own.

classes:
  # A street camera. Only commands come down.
  cam: {rate: 8Mbps, downlink_rate: 200kbps, deadline: 20ms, utility: 2}
  # A business line.
  shop: {rate: 5Mbps, downlink_rate: 15Mbps, deadline: 30ms, utility: 4}
  # A small cell, whose downlink comes in bursts of up to four packets.
  cell: {rate: 10Mbps, downlink_rate: 30Mbps, downlink_burst: 6000B, deadline: 10ms, utility: 12}
  # A traffic signal.
  signal: {rate: 500kbps, downlink_rate: 500kbps, deadline: 5ms, utility: 3}

slas:
  # Harbour
  - {id: cam-harbour-1, node: harbour-1, class: cam, count: 11}
  - {id: shop-harbour-1, node: harbour-1, class: shop, count: 3}
  - {id: cell-harbour-1, node: harbour-1, class: cell}
  - {id: signal-harbour-1, node: harbour-1, class: signal, count: 5}
  - {id: cam-harbour-2, node: harbour-2, class: cam, count: 11}
  - {id: shop-harbour-2, node: harbour-2, class: shop, count: 5}
  - {id: cell-harbour-2, node: harbour-2, class: cell}
  - {id: signal-harbour-2, node: harbour-2, class: signal, count: 3}
  - {id: cam-harbour-3, node: harbour-3, class: cam, count: 11}
  - {id: shop-harbour-3, node: harbour-3, class: shop, count: 2}
  - {id: cell-harbour-3, node: harbour-3, class: cell}
  - {id: signal-harbour-3, node: harbour-3, class: signal, count: 6}
  - {id: cam-harbour-4, node: harbour-4, class: cam, count: 12}
  - {id: shop-harbour-4, node: harbour-4, class: shop, count: 3}
  - {id: cell-harbour-4, node: harbour-4, class: cell}
  - {id: signal-harbour-4, node: harbour-4, class: signal, count: 4}
  - {id: cam-harbour-5, node: harbour-5, class: cam, count: 8}
  - {id: shop-harbour-5, node: harbour-5, class: shop, count: 5}
  - {id: cell-harbour-5, node: harbour-5, class: cell}
  - {id: signal-harbour-5, node: harbour-5, class: signal, count: 6}

  # Market
  - {id: cam-market-1, node: market-1, class: cam, count: 12}
  - {id: shop-market-1, node: market-1, class: shop, count: 3}
  - {id: cell-market-1, node: market-1, class: cell}
  - {id: signal-market-1, node: market-1, class: signal, count: 4}
  - {id: cam-market-2, node: market-2, class: cam, count: 11}
  - {id: shop-market-2, node: market-2, class: shop, count: 5}
  - {id: cell-market-2, node: market-2, class: cell}
  - {id: signal-market-2, node: market-2, class: signal, count: 3}
  - {id: cam-market-3, node: market-3, class: cam, count: 13}
  - {id: shop-market-3, node: market-3, class: shop, count: 3}
  - {id: cell-market-3, node: market-3, class: cell}
  - {id: signal-market-3, node: market-3, class: signal, count: 3}
  - {id: cam-market-4, node: market-4, class: cam, count: 12}
  - {id: shop-market-4, node: market-4, class: shop, count: 2}
  - {id: cell-market-4, node: market-4, class: cell}
  - {id: signal-market-4, node: market-4, class: signal, count: 5}
  - {id: cam-market-5, node: market-5, class: cam, count: 8}
  - {id: shop-market-5, node: market-5, class: shop, count: 5}
  - {id: cell-market-5, node: market-5, class: cell}
  - {id: signal-market-5, node: market-5, class: signal, count: 6}

  # Campus
  - {id: cam-campus-1, node: campus-1, class: cam, count: 10}
  - {id: shop-campus-1, node: campus-1, class: shop, count: 5}
  - {id: cell-campus-1, node: campus-1, class: cell}
  - {id: signal-campus-1, node: campus-1, class: signal, count: 4}
  - {id: cam-campus-2, node: campus-2, class: cam, count: 14}
  - {id: shop-campus-2, node: campus-2, class: shop, count: 2}
  - {id: cell-campus-2, node: campus-2, class: cell}
  - {id: signal-campus-2, node: campus-2, class: signal, count: 3}
  - {id: cam-campus-3, node: campus-3, class: cam, count: 10}
  - {id: shop-campus-3, node: campus-3, class: shop, count: 5}
  - {id: cell-campus-3, node: campus-3, class: cell}
  - {id: signal-campus-3, node: campus-3, class: signal, count: 4}
  - {id: cam-campus-4, node: campus-4, class: cam, count: 9}
  - {id: shop-campus-4, node: campus-4, class: shop, count: 5}
  - {id: cell-campus-4, node: campus-4, class: cell}
  - {id: signal-campus-4, node: campus-4, class: signal, count: 5}
  - {id: cam-campus-5, node: campus-5, class: cam, count: 9}
  - {id: shop-campus-5, node: campus-5, class: shop, count: 5}
  - {id: cell-campus-5, node: campus-5, class: cell}
  - {id: signal-campus-5, node: campus-5, class: signal, count: 5}

  # Station
  - {id: cam-station-1, node: station-1, class: cam, count: 10}
  - {id: shop-station-1, node: station-1, class: shop, count: 5}
  - {id: cell-station-1, node: station-1, class: cell}
  - {id: signal-station-1, node: station-1, class: signal, count: 4}
  - {id: cam-station-2, node: station-2, class: cam, count: 12}
  - {id: shop-station-2, node: station-2, class: shop, count: 2}
  - {id: cell-station-2, node: station-2, class: cell}
  - {id: signal-station-2, node: station-2, class: signal, count: 5}
  - {id: cam-station-3, node: station-3, class: cam, count: 11}
  - {id: shop-station-3, node: station-3, class: shop, count: 3}
  - {id: cell-station-3, node: station-3, class: cell}
  - {id: signal-station-3, node: station-3, class: signal, count: 5}
  - {id: cam-station-4, node: station-4, class: cam, count: 13}
  - {id: shop-station-4, node: station-4, class: shop, count: 2}
  - {id: cell-station-4, node: station-4, class: cell}
  - {id: signal-station-4, node: station-4, class: signal, count: 4}
  - {id: cam-station-5, node: station-5, class: cam, count: 10}
  - {id: shop-station-5, node: station-5, class: shop, count: 4}
  - {id: cell-station-5, node: station-5, class: cell}
  - {id: signal-station-5, node: station-5, class: signal, count: 5}
