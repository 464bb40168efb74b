// Fits splines, intersects them and traces contours. It draws nothing, so it
// needs no TeX.
import contour;

int rounds;
usersetting();

path flower(int petals, real depth) {
  guide outline;
  for (int angle = 0; angle < 360; angle += 10)
    outline = outline .. (1 + depth * Sin(petals * angle)) * dir(angle);
  return outline .. cycle;
}

path[] kept;
for (int round = 0; round < rounds; ++round) {
  path outline = flower(3 + round % 5, 0.3);
  int crossings = intersections(outline, rotate(7 + round) * flower(4, 0.2)).length;

  real height(real x, real y) { return sin(x + round) * cos(y) + x * y / 20; }
  for (guide[] level : contour(height, (-3, -3), (3, 3), new real[] {-0.5, 0.1, 0.5}, 20))
    for (guide line : level)
      kept.push(line);

  write(format("%d crossings, length ", crossings), arclength(outline));
}
write(sum(sequence(new int(int i) { return size(kept[i]); }, kept.length)));
