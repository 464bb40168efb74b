# Hundreds of fibers parse and index JSON documents. Each holds its history only
# on its own stack while it waits. Then finalizers and weak references are checked.
require "json"
require "weak_ref"

FIBERS = 400

record Document, id : Int32, title : String, tags : Array(String) do
  include JSON::Serializable
end

class Session
  class_property closed = Array(Bool).new(5000, false)
  getter id : Int32

  def initialize(@id)
  end

  def finalize
    Session.closed[id] = true
  end
end

def index(requests : Channel(String)) : Int64
  history = Deque(Hash(Int32, Array(String))).new
  sum = 0_i64
  while text = requests.receive?
    document = Document.from_json(text)
    history << document.tags.map(&.upcase).group_by(&.size)
    sum += history.shift.sum { |size, tags| size * tags.join.bytes.sum(0) } if history.size > 20
    sum += document.id + document.title.split.size
  end
  sum
end

def watch_sessions : Int32
  count = Session.closed.size
  kept = [] of Session
  references = Array.new(count) do |id|
    session = Session.new(id)
    kept << session if id % 10 == 0
    WeakRef.new(session)
  end
  2.times { GC.collect }
  raise "too few finalizers ran" if Session.closed.count(true) < count // 2
  raise "too few weak references were cleared" if references.count(&.value) > count // 2
  raise "a live session was finalized" if kept.any? { |session| Session.closed[session.id] }
  kept.sum { |session| references[session.id].value.not_nil!.id }
end

results = Channel(Int64).new
inboxes = Array.new(FIBERS) do
  inbox = Channel(String).new(4)
  spawn { results.send index(inbox) }
  inbox
end

ARGV[0].to_i.times do |id|
  tags = Array.new(4 + id % 9) { |i| "tag#{(id * 31 + i * i * 97) % 1500}" }
  inboxes[id % FIBERS].send Document.new(id, "note #{id} of many", tags).to_json
end
inboxes.each &.close

puts "documents #{FIBERS.times.sum(0_i64) { results.receive }}"
puts "sessions #{watch_sessions}"
