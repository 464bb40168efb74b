# One program for all the Crystal workloads, because each build takes long.
require "./documents"
require "./requests"
require "./window"

USAGE = "usage: #{PROGRAM_NAME} documents|requests|window SIZE"

size = ARGV[1]?.try(&.to_i?) || abort USAGE
case ARGV[0]
when "documents" then Documents.run(size)
when "requests"  then Requests.run(size)
when "window"    then Window.run(size)
else                  abort USAGE
end
