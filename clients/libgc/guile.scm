;;; Two threads differentiate expressions, multiply big numbers and index
;;; strings, while a weak table and a guardian watch objects die.

(use-modules (ice-9 match) (ice-9 threads) (srfi srfi-1))

(define (derive expression)
  (match expression
    ('x 1)
    ((? number?) 0)
    (('+ a b) `(+ ,(derive a) ,(derive b)))
    (('* a b) `(+ (* ,a ,(derive b)) (* ,(derive a) ,b)))))

(define (evaluate expression x)
  (match expression
    ('x x)
    ((? number?) expression)
    (('+ a b) (+ (evaluate a x) (evaluate b x)))
    (('* a b) (* (evaluate a x) (evaluate b x)))))

(define (third-derivative-at x)
  (let ((product (fold (lambda (k rest) `(* (+ x ,k) ,rest)) 1 (iota 12))))
    (evaluate (derive (derive (derive product))) x)))

(define (factorial-digits n)
  (string-length (number->string (fold * 1 (iota n 1)))))

(define (index-words! index round)
  (let ((words (map (lambda (i) (number->string (modulo (* i (+ round 7919)) 20011) 36))
                    (iota 1000))))
    (for-each (lambda (word) (hash-set! index word (vector round (string->list word))))
              words)
    (string-length (string-join (sort words string<?)))))

(define (work first rounds)
  (let ((index (make-hash-table)))
    (fold (lambda (round sum)
            (+ sum
               (third-derivative-at round)
               (factorial-digits (+ 200 (modulo round 100)))
               (index-words! index round)))
          0
          (iota rounds first))))

(define (watch-resources count)
  (let* ((names (make-weak-key-hash-table))
         (guardian (make-guardian))
         (kept (filter-map (lambda (id)
                             (let ((named (vector id)))
                               (hashq-set! names named (number->string id))
                               (guardian (vector id))
                               (and (zero? (modulo id 10)) named)))
                           (iota count))))
    (for-each guardian kept)
    (gc)
    (gc)
    (let ((dead (unfold not identity (lambda (_) (guardian)) (guardian))))
      (check "most dead keys left the weak table"
             (< (hash-fold (lambda (key name keys) (1+ keys)) 0 names) (/ count 2)))
      (check "the guardian returned most dead objects" (> (length dead) (/ count 2)))
      (check "the guardian returned no live object"
             (not (any (lambda (resource) (hashq-ref names resource)) dead)))
      (apply + (map (lambda (resource) (string->number (hashq-ref names resource))) kept)))))

(define (check claim holds?)
  (unless holds? (error "not so:" claim)))

(define (main arguments)
  (let* ((rounds (string->number (second arguments)))
         (threads (map (lambda (first) (call-with-new-thread (lambda () (work first rounds))))
                       (list 0 rounds))))
    (format #t "work ~a~%" (map join-thread threads))
    (format #t "resources ~a~%" (watch-resources 5000))))

(main (command-line))
