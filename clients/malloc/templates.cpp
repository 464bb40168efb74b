// For g++ to compile: standard containers and algorithms over SIZE distinct types.
#include <algorithm>
#include <map>
#include <string>
#include <vector>

template <int N> struct Item {
    std::string name;
    int rank;
};

template <int N> std::size_t count_names(const std::vector<std::string> &names) {
    std::map<std::string, std::vector<Item<N>>> groups;
    for (const auto &name : names)
        groups[name.substr(0, N)].push_back({name, static_cast<int>(name.size())});

    std::size_t count = 0;
    for (auto &[prefix, items] : groups) {
        std::sort(items.begin(), items.end(), [](auto &a, auto &b) { return a.rank < b.rank; });
        count += prefix.size() + items.front().name.size();
    }
    if constexpr (N > 1)
        count += count_names<N - 1>(names);
    return count;
}

template std::size_t count_names<SIZE>(const std::vector<std::string> &);
