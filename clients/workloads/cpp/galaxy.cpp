// A Barnes-Hut simulation of a disc of stars, whose quadtree is built anew at
// every step. The size is the number of stars.
#include <gc/gc_allocator.h>

#include <array>
#include <complex>
#include <iostream>
#include <random>
#include <string>
#include <vector>

namespace {

using Point = std::complex<double>;

constexpr int steps = 8;
constexpr double time_step = 0.01, softening = 1e-4;

// A square counts as one mass when its side is less than this many times its distance.
constexpr double opening_ratio = 1.5;

template <typename T, typename... Fields> T *make(Fields... fields) {
    return new (gc_allocator<T>().allocate(1)) T{fields...};
}

struct Star {
    Point position, velocity;
    double mass;
};

struct Square {
    Point centre;
    double side;
    const Star *only_star = nullptr;
    double mass = 0;
    Point moment = 0;
    std::array<Square *, 4> quarters = {};

    void insert(const Star *star) {
        if (mass == 0) {
            only_star = star;
        } else {
            if (only_star)
                quarter_of(only_star)->insert(only_star);
            only_star = nullptr;
            quarter_of(star)->insert(star);
        }
        mass += star->mass;
        moment += star->mass * star->position;
    }

    Square *quarter_of(const Star *star) {
        bool east = star->position.real() > centre.real(), north = star->position.imag() > centre.imag();
        Square *&quarter = quarters[2 * north + east];
        if (!quarter)
            quarter = make<Square>(centre + Point(east ? 1 : -1, north ? 1 : -1) * (side / 4), side / 2);
        return quarter;
    }

    Point pull_at(Point position) const {
        Point offset = moment / mass - position;
        double distance_squared = std::norm(offset) + softening;
        if (only_star || side * side < opening_ratio * opening_ratio * distance_squared)
            return offset * (mass / (distance_squared * std::sqrt(distance_squared)));
        Point pull = 0;
        for (const Square *quarter : quarters)
            if (quarter)
                pull += quarter->pull_at(position);
        return pull;
    }

    template <typename Visit> void each_star(Visit visit) const {
        if (only_star)
            visit(only_star);
        for (const Square *quarter : quarters)
            if (quarter)
                quarter->each_star(visit);
    }
};

using Stars = std::vector<const Star *, gc_allocator<const Star *>>;

Stars advance(const Stars &stars) {
    double radius = 0;
    for (const Star *star : stars)
        radius = std::max(radius, std::sqrt(std::norm(star->position)));
    Square *root = make<Square>(Point(0), 2 * radius);
    for (const Star *star : stars)
        root->insert(star);

    Stars moved;
    root->each_star([&](const Star *star) {
        Point velocity = star->velocity + root->pull_at(star->position) * time_step;
        moved.push_back(make<Star>(star->position + velocity * time_step, velocity, star->mass));
    });
    return moved;
}

} // namespace

int main(int argc, char **argv) {
    GC_INIT();
    int count = argc > 1 ? std::stoi(argv[1]) : 1000;
    std::mt19937 generator(1);
    std::normal_distribution<double> spread;
    Stars stars;
    for (int i = 0; i < count; i++) {
        Point position{spread(generator), spread(generator)};
        stars.push_back(make<Star>(position, position * Point(0, 0.4), 1.0 / count));
    }
    for (int step = 0; step < steps; step++)
        stars = advance(stars);

    double energy = 0;
    for (const Star *star : stars)
        energy += star->mass * std::norm(star->velocity) / 2;
    std::cout << "kinetic energy " << energy << '\n';
}
