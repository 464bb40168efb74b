# A request loop that times itself. Each of 2,000 fibers holds its part of a cache
# in a local variable. Sessions have finalizers and weak references.
# The size is the live heap in MB.
require "weak_ref"

module Requests
  FIBERS             =  2_000
  SESSIONS           = 20_000
  FIELDS             =     20
  ENTRIES_PER_MB     =    640
  REQUESTS_PER_ENTRY =      3
  REPLACE_EVERY      =      8
  LOG_IN_EVERY       =     50

  class Field
    getter name : String
    getter value : Int32

    def initialize(@name, @value)
    end
  end

  class Session
    getter? closed = false

    def finalize
      @closed = true
    end
  end

  def self.new_entry(random : Random) : Array(Field)
    Array.new(FIELDS) { |index| Field.new("field-#{index}", random.rand(1000)) }
  end

  def self.serve(entries : Int32, random : Random, inbox : Channel(Int32), replies : Channel(Int32)) : Nil
    cache = Array.new(entries) { new_entry(random) }
    replies.send 0
    while request = inbox.receive?
      key = random.rand(entries)
      cache[key] = new_entry(random) if request % REPLACE_EVERY == 0
      reply = cache[key].map { |field| Field.new(field.name.upcase, field.value + 1) }
      replies.send(reply.sum { |field| field.name.size + field.value })
    end
  end

  def self.run(megabytes : Int32) : Nil
    entries = megabytes * ENTRIES_PER_MB
    random = Random.new(1)
    replies = Channel(Int32).new
    inboxes = Array.new(FIBERS) do
      inbox = Channel(Int32).new
      spawn serve(entries // FIBERS + 1, random, inbox, replies)
      replies.receive
      inbox
    end
    sessions = Array.new(SESSIONS) { Session.new }
    watched = sessions.map { |session| WeakRef.new(session) }

    sum = 0_i64
    longest = Time::Span.zero
    (entries * REQUESTS_PER_ENTRY).times do |request|
      elapsed = Time.measure do
        user = random.rand(SESSIONS)
        if request % LOG_IN_EVERY == 0
          sessions[user] = Session.new
          watched[user] = WeakRef.new(sessions[user])
        end
        raise "a live session was dropped" if sessions[user].closed? || watched[user].value.nil?
        inboxes.sample(random).send request
        sum += replies.receive
      end
      longest = {longest, elapsed}.max
    end
    puts "checksum #{sum}"
    STDERR.puts "longest request in ms: #{longest.total_milliseconds}"
  end
end
