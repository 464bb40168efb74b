# Statistics over a sliding window of web log lines. Every visit waits in a queue
# until it is middle-aged, and then dies. The size is the length of the window.
module Window
  class Visit
    getter user : String
    getter path : Array(String)
    getter bytes : Int32

    def initialize(line : String)
      @user, path, bytes = line.split(' ')
      @path = path.split('/', remove_empty: true)
      @bytes = bytes.to_i
    end
  end

  class Statistics
    def initialize(@length : Int32)
      @visits = Deque(Visit).new
      @by_user = Hash(String, Deque(Visit)).new { |users, user| users[user] = Deque(Visit).new }
      @bytes_by_section = Hash(String, Int64).new(0_i64)
    end

    def add(visit : Visit) : Nil
      @visits << visit
      @by_user[visit.user] << visit
      @bytes_by_section[visit.path.first] += visit.bytes
      expire(@visits.shift) if @visits.size > @length
    end

    private def expire(visit : Visit) : Nil
      @bytes_by_section[visit.path.first] -= visit.bytes
      history = @by_user[visit.user]
      history.shift
      @by_user.delete(visit.user) if history.empty?
    end

    def to_s(io : IO) : Nil
      section, bytes = @bytes_by_section.max_by { |_, sum| sum }
      io << @by_user.size << " users, " << bytes << " bytes from " << section
    end
  end

  def self.run(size : Int32) : Nil
    statistics = Statistics.new(size)
    random = Random.new(1)
    4.times do
      size.times do
        path = Array.new(random.rand(1..4)) { "page#{random.rand(300)}" }.join('/')
        statistics.add Visit.new("user#{random.rand(size // 4 + 1)} /#{path} #{random.rand(100_000)}")
      end
      puts statistics
    end
  end
end
