## Dijkstra's search over a map of roads, with hash tables for what each search
## has found. Roads are rebuilt between searches. The size is the number of towns.

import std/[hashes, heapqueue, math, random, sequtils, tables]

type
  Town = ref object
    name: string
    roads: seq[Road]
  Road = ref object
    destination: Town
    minutes: int
  Journey = ref object
    town: Town
    minutes: int
    previous: Journey

proc `<`(a, b: Journey): bool = a.minutes < b.minutes

proc buildRoads(towns: seq[Town], index: int, generator: var Rand) =
  let width = int(sqrt(float(towns.len)))
  towns[index].roads = @[]
  for step in [1, -1, width, -width, generator.rand(3 * width)]:
    let destination = towns[floorMod(index + step, towns.len)]
    towns[index].roads.add Road(destination: destination, minutes: generator.rand(5 .. 60))

proc nearest(start: Town, count: int): Table[string, Journey] =
  ## The quickest journeys to the `count` towns that are nearest to `start`.
  var frontier = [Journey(town: start)].toHeapQueue
  while frontier.len > 0 and result.len < count:
    let journey = frontier.pop
    if not result.hasKeyOrPut(journey.town.name, journey):
      for road in journey.town.roads:
        if road.destination.name notin result:
          frontier.push Journey(town: road.destination, minutes: journey.minutes + road.minutes, previous: journey)

proc run*(size: int) =
  var generator = initRand(1)
  let towns = toSeq(0 ..< size).mapIt(Town(name: "town " & $it))
  for index in 0 ..< size:
    towns.buildRoads(index, generator)

  var minutes = 0
  for _ in 1 .. 40:
    for journey in nearest(generator.sample(towns), generator.rand(size div 4)).values:
      minutes += journey.minutes
    for _ in 1 .. size div 50:
      towns.buildRoads(generator.rand(size - 1), generator)
  echo "minutes ", minutes
