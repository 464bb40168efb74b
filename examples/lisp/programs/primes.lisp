; The sieve of Eratosthenes over lazy streams, which are made of closures.

(define (delay compute)
  (let ((value ()))
    (lambda ()
      (cond (compute (set! value (compute))
                     (set! compute ())))
      value)))

(define (rest stream) ((cdr stream)))

(define (from n)
  (cons n (delay (lambda () (from (+ n 1))))))

(define (without-multiples n stream)
  (if (eq? (remainder (car stream) n) 0)
      (without-multiples n (rest stream))
      (cons (car stream) (delay (lambda () (without-multiples n (rest stream)))))))

(define (sieve stream)
  (cons (car stream)
        (delay (lambda () (sieve (without-multiples (car stream) (rest stream)))))))

(define (take n stream)
  (if (< 0 n) (cons (car stream) (take (- n 1) (rest stream)))))

(define primes (sieve (from 2)))
(print (take 10 primes))
(print 'the '100th 'prime 'is (car (reverse (take 100 primes))))
