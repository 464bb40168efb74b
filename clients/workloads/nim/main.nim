## One program for all the Nim workloads, so that the library is compiled once.

import std/[os, strutils]
import index, requests, routes

const usage = "usage: nim-workloads index|requests|routes SIZE"

if paramCount() != 2:
  quit usage
let size = parseInt(paramStr(2))
case paramStr(1)
of "index": index.run(size)
of "requests": requests.run(size)
of "routes": routes.run(size)
else: quit usage
