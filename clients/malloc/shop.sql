-- Loads @size orders, indexes them, and runs joins, windows, JSON and text search.

CREATE TABLE customer (id INTEGER PRIMARY KEY, name TEXT, region TEXT);
CREATE TABLE purchase (id INTEGER PRIMARY KEY, customer INTEGER, cents INTEGER, details TEXT);

INSERT INTO customer
SELECT value, printf('customer-%x', value * 7919), 'region-' || (value % 17)
FROM generate_series(0, @size / 20);

INSERT INTO purchase
SELECT value, value * 48271 % (@size / 20), value * 7919 % 10007,
       json_object('item', printf('part%d', value % 997), 'sizes', json_array(value % 5, value % 7))
FROM generate_series(1, @size);

CREATE INDEX by_customer ON purchase (customer, cents);
CREATE INDEX by_item ON purchase (details ->> 'item');

SELECT region, count(*), sum(cents), count(DISTINCT details ->> 'item')
FROM purchase JOIN customer ON customer.id = purchase.customer
GROUP BY region ORDER BY region;

SELECT sum(place * cents)
FROM (SELECT cents, rank() OVER (PARTITION BY customer ORDER BY cents) AS place FROM purchase);

UPDATE purchase SET details = json_set(details, '$.note', 'sent to ' || customer) WHERE id % 3 = 0;
DELETE FROM purchase WHERE cents % 4 = 0;

CREATE VIRTUAL TABLE search USING fts5(body);
INSERT INTO search SELECT group_concat(details, ' ') FROM purchase GROUP BY customer;
SELECT count(*) FROM search WHERE search MATCH 'part42* AND sent';

PRAGMA integrity_check;
