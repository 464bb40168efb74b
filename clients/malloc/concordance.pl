# Indexes the words of a text in nested hashes, and reports on the commonest.
use strict;
use warnings;

my (%places, %followers);
while (my $line = <>) {
    my @words = $line =~ /([a-z]+)/g;
    push @{ $places{$_} }, { line => $., text => ucfirst $line =~ s/\d+/#/r } for @words;
    $followers{ $words[$_ - 1] }{ $words[$_] }++ for 1 .. $#words;
    %followers = () if $. % 20000 == 0;
}

my @commonest = sort { @{ $places{$b} } <=> @{ $places{$a} } or $a cmp $b } keys %places;
for my $word (@commonest[0 .. 99]) {
    my $last = $places{$word}[-1];
    print join(' ', $word, sort keys %{ $followers{$word} }), "\n$last->{line}: $last->{text}";
}
