; List functions that the other programs use. Name this file before them.

(define else t)
(define (not x) (eq? x ()))
(define (list . elements) elements)
(define (second xs) (car (cdr xs)))
(define (third xs) (second (cdr xs)))

(define (fold f sum xs)
  (if xs (fold f (f (car xs) sum) (cdr xs)) sum))

(define (reverse xs) (fold cons () xs))
(define (append xs ys) (fold cons ys (reverse xs)))
(define (length xs) (fold (lambda (x n) (+ n 1)) 0 xs))

(define (map f xs)
  (reverse (fold (lambda (x ys) (cons (f x) ys)) () xs)))

(define (filter keep? xs)
  (reverse (fold (lambda (x ys) (if (keep? x) (cons x ys) ys)) () xs)))

; The integers from 1 to n, followed by rest.
(define (count-to n rest)
  (if (< n 1) rest (count-to (- n 1) (cons n rest))))

; Calls (f n), then (f (- n 1)), down to (f 1).
(define (repeat n f)
  (cond ((< 0 n) (f n) (repeat (- n 1) f))))
