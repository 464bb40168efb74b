## A request loop that times itself. Sessions have finalizers, and a second thread
## keeps a log. The size is the live heap in MB.

import std/[atomics, monotimes, os, random, sequtils, strutils, times]

type
  Field = ref object
    name: string
    value: int
  Session = ref object
    isClosed: bool

const
  sessionCount = 20_000
  fieldCount = 20
  entriesPerMb = 700
  requestsPerEntry = 3
  replaceEvery = 8
  logInEvery = 50

var served: Atomic[int]

proc close(session: Session) =
  session.isClosed = true

proc logIn(): Session =
  new(result, close)

proc newEntry(generator: var Rand): seq[Field] =
  result = newSeqOfCap[Field](fieldCount)
  for index in 1 .. fieldCount:
    result.add Field(name: "field-" & $index, value: generator.rand(999))

proc answer(entry: seq[Field]): int =
  let reply = entry.mapIt(Field(name: it.name.toUpperAscii, value: it.value + 1))
  for field in reply:
    result += field.name.len + field.value

proc keepLog(total: int) {.thread.} =
  var lines: seq[string]
  while served.load < total:
    lines.add $served.load & " requests"
    sleep 10

proc run*(megabytes: int) =
  var generator = initRand(1)
  var cache = newSeq[seq[Field]](megabytes * entriesPerMb)
  for entry in cache.mitems:
    entry = generator.newEntry
  var sessions = newSeqWith(sessionCount, logIn())
  let total = cache.len * requestsPerEntry
  var logger: Thread[int]
  createThread(logger, keepLog, total)

  var sum = 0
  var longest: Duration
  for request in 0 ..< total:
    let start = getMonoTime()
    let user = generator.rand(sessions.high)
    if request mod logInEvery == 0:
      sessions[user] = logIn()
    doAssert not sessions[user].isClosed, "a live session was finalized"
    let key = generator.rand(cache.high)
    if request mod replaceEvery == 0:
      cache[key] = generator.newEntry
    sum += answer(cache[key])
    served.atomicInc
    longest = max(longest, getMonoTime() - start)
  joinThread(logger)
  echo "checksum ", sum
  stderr.writeLine "longest request in ms: ", longest.inMicroseconds.float / 1000
