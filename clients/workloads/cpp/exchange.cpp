// An exchange matches orders in books of standard containers on libgc's allocator.
// An order rests until it trades or expires. The size is how many later orders it may outlast.
#include <gc/gc_allocator.h>

#include <deque>
#include <iostream>
#include <list>
#include <map>
#include <random>
#include <string>
#include <vector>

namespace {

template <typename T> using List = std::list<T, gc_allocator<T>>;
template <typename K, typename V> using Map = std::map<K, V, std::less<K>, gc_allocator<std::pair<const K, V>>>;
using String = std::basic_string<char, std::char_traits<char>, gc_allocator<char>>;

constexpr int instruments = 200, orders_per_lifetime = 6;

struct Fill {
    int price, quantity;
};

// A bid has a negative price, so that on both sides the best price is the lowest.
struct Order {
    String reference;
    int instrument, price, quantity;
    std::vector<Fill, gc_allocator<Fill>> fills = {};
    List<Order *>::iterator place = {};
};

class Book {
  public:
    void submit(Order *order) {
        Side &other = side_of(-order->price);
        while (order->quantity > 0 && !other.empty() && other.begin()->first <= -order->price) {
            Order *resting = other.begin()->second.front();
            Fill fill{std::abs(resting->price), std::min(order->quantity, resting->quantity)};
            for (Order *party : {order, resting}) {
                party->quantity -= fill.quantity;
                party->fills.push_back(fill);
            }
            if (resting->quantity == 0)
                remove(resting);
        }
        if (order->quantity > 0) {
            List<Order *> &level = side_of(order->price)[order->price];
            order->place = level.insert(level.end(), order);
        }
    }

    void remove(Order *order) {
        Side &side = side_of(order->price);
        auto level = side.find(order->price);
        level->second.erase(order->place);
        order->place = {};
        if (level->second.empty())
            side.erase(level);
    }

  private:
    using Side = Map<int, List<Order *>>;

    Side &side_of(int price) { return price < 0 ? bids : offers; }

    Side bids, offers;
};

Order *random_order(std::mt19937 &generator, int id) {
    auto below = [&](int bound) { return static_cast<int>(generator() % bound); };
    int margin = below(120) - 20;
    int price = below(2) ? 10000 + margin : margin - 10000;
    String reference = "account " + String(std::to_string(below(5000))) + ", order " + String(std::to_string(id));
    return new (gc_allocator<Order>().allocate(1)) Order{reference, below(instruments), price, 1 + below(100)};
}

} // namespace

int main(int argc, char **argv) {
    GC_INIT();
    size_t lifetime = argc > 1 ? std::stoul(argv[1]) : 1000;
    std::mt19937 generator(1);
    std::vector<Book, gc_allocator<Book>> books(instruments);
    std::deque<Order *, gc_allocator<Order *>> recent;
    long long turnover = 0, letters = 0;
    for (size_t id = 0; id < lifetime * orders_per_lifetime; id++) {
        Order *order = random_order(generator, id);
        books[order->instrument].submit(order);
        recent.push_back(order);
        if (recent.size() > lifetime) {
            Order *expired = recent.front();
            recent.pop_front();
            if (expired->quantity > 0)
                books[expired->instrument].remove(expired);
            for (Fill fill : expired->fills)
                turnover += fill.price * fill.quantity;
            letters += expired->reference.size();
        }
    }
    std::cout << "turnover " << turnover << ", letters " << letters << '\n';
}
