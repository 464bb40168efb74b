<?php

// Builds catalogs as XML, queries them, and recodes their text. The extensions that do this are
// libraries that PHP opens with RTLD_DEEPBIND.

declare(strict_types=1);

function catalog(int $edition): string
{
    $document = new DOMDocument('1.0', 'UTF-8');
    $root = $document->appendChild($document->createElement('catalog'));
    for ($number = 0; $number < 200; $number++) {
        $title = str_repeat("Größe $number ", $number % 5 + 1);
        $book = $root->appendChild($document->createElement('book', $title));
        $book->setAttribute('price', (string) (($number * 31 + $edition * 7) % 100));
    }
    return $document->saveXML();
}

/** @return list<string> */
function bargains(string $xml): array
{
    $document = new DOMDocument();
    $document->loadXML($xml);
    $titles = [];
    foreach ((new DOMXPath($document))->query('//book[@price < 20]') as $book) {
        $titles[] = mb_strtoupper(preg_replace('/\s+/', '-', $book->textContent));
    }
    sort($titles);
    return $titles;
}

$recent = [];
for ($edition = 0; $edition < (int) $argv[1]; $edition++) {
    $recent[$edition % 10] = bargains(catalog($edition));
    echo $edition, ' ', md5(mb_convert_encoding(json_encode($recent, JSON_UNESCAPED_UNICODE), 'UTF-16')), "\n";
}
