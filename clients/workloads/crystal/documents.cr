# A cache of parsed JSON invoices, which evicts the least recently used.
# The size is the number of documents that it holds.
require "json"

module Documents
  class Cache
    getter misses = 0

    def initialize(@capacity : Int32)
      @entries = {} of Int32 => JSON::Any
    end

    # A hash keeps the order of insertion, so its first entry is the least recently used.
    def fetch(id : Int32, & : -> JSON::Any) : JSON::Any
      document = @entries.delete(id)
      unless document
        @misses += 1
        @entries.shift if @entries.size == @capacity
        document = yield
      end
      @entries[id] = document
    end
  end

  def self.download(id : Int32) : String
    random = Random.new(id)
    lines = Array.new(random.rand(1..24)) do
      {
        article:  "article-#{random.rand(50_000)}",
        quantity: random.rand(1..9),
        cents:    random.rand(100..9999),
        labels:   Array.new(random.rand(4)) { "label #{random.rand(40)}" },
      }
    end
    customer = {name: "Customer #{random.rand(9000)}", address: {street: "#{id % 200} High Street", zone: id % 97}}
    {id: id, customer: customer, note: "Handle with care. " * random.rand(20), lines: lines}.to_json
  end

  def self.summary(invoice : JSON::Any) : String
    lines = invoice["lines"].as_a
    total = lines.sum { |line| line["quantity"].as_i * line["cents"].as_i }
    labels = lines.flat_map { |line| line["labels"].as_a.map(&.as_s) }.uniq!.sort!
    "#{invoice["customer"]["name"]} owes #{total} for #{labels.join(", ")}"
  end

  def self.run(size : Int32) : Nil
    cache = Cache.new(size)
    random = Random.new(1)
    bytes = 0_i64
    (size * 8).times do
      id = (random.rand ** 3 * size * 5).to_i
      bytes += summary(cache.fetch(id) { JSON.parse(download(id)) }).bytesize
    end
    puts "#{cache.misses} misses, #{bytes} bytes of replies"
  end
end
