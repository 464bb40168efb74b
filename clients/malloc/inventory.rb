# frozen_string_literal: true

# Keeps a changing inventory, and prints through buffered streams, a fiber and a thread. Ruby holds
# each stream's buffer by a pointer in a packed structure.

Item = Struct.new(:name, :units, :notes)

def deliveries(total)
  Enumerator.new do |out|
    total.times { |number| out << ["part-#{number * 7919 % 2003}", "crate #{number} " * ((number % 20) + 1)] }
  end
end

def receive(stock, name, note)
  item = stock[name] ||= Item.new(name, 0, [])
  item.units += note.scan(/\d+/).size
  item.notes = item.notes.last(3) << note.gsub('crate', 'box')
end

total = Integer(ARGV.fetch(0))
reader, writer = IO.pipe
writer.sync = false
echo = Thread.new { reader.each_line.sum(&:sum) }
stock = {}
source = deliveries(total)
total.times do |number|
  name, note = source.next
  receive(stock, name, note)
  writer.puts(note)
  next unless (number % 1000).zero?

  stock = Marshal.load(Marshal.dump(stock))
  puts "#{number}: #{stock.size} parts, most of #{stock.values.max_by(&:units).name}"
end
writer.close
puts echo.value
stock.keys.sort.first(50).each { |name| puts stock[name].to_a.inspect }
