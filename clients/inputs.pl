# inputs.pl page|lines|history SIZE: prints the same input for a client every time.
use strict;
use warnings;

srand 1;
my @vocabulary = map { join '', map { chr 97 + rand 26 } 0 .. 1 + rand 8 } 1 .. 5000;

sub words { join ' ', map { $vocabulary[rand @vocabulary] } 1 .. shift }

# HTML sections with links, lists and nested tables.
sub page {
    print "<html><body>\n";
    for my $section (1 .. shift) {
        print "<h2 id=s$section>", words(4), '</h2><p>', words(80), '</p><ul>';
        print "<li><a href=#s$section>", words(3), '</a> ', words(10) for 1 .. 4;
        print "</ul><table border=1>\n";
        for (1 .. 6) {
            print '<tr><th>', words(1), '<td><b>', words(2), '</b> ', words(12);
            print '<td><table><tr><td>', words(2), '<td>', words(3), "</table>\n";
        }
        print "</table>\n";
    }
    print "</body></html>\n";
}

sub lines { print words(3), ' ', int rand 1e6, "\n" for 1 .. shift }

# Commits that each edit a few files, as a stream for git fast-import.
sub history {
    my @files = map { [map { words(6) . "\n" } 1 .. 150] } 1 .. 40;
    my $data = sub { printf "data %d\n%s\n", length $_[0], $_[0] };
    for my $commit (1 .. shift) {
        printf "commit refs/heads/main\ncommitter Gleaner <> %d +0000\n", 1e9 + $commit;
        $data->(words(5));
        for my $file (map { int rand @files } 1 .. 3) {
            $files[$file][rand 150] = words(6) . "\n" for 1 .. 5;
            printf "M 644 inline part%d/file%d.txt\n", $file % 4, $file;
            $data->(join '', @{ $files[$file] });
        }
    }
}

my ($kind, $size) = @ARGV;
my %printers = (page => \&page, lines => \&lines, history => \&history);
($printers{$kind} or die "no such input: $kind\n")->($size);
