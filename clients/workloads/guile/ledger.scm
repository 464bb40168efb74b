;;; A purely functional ledger: a persistent treap of accounts, and recent versions
;;; of it to roll back to. Only local variables hold the data. The size is the
;;; number of accounts.

(use-modules (srfi srfi-1) (srfi srfi-9))

(define-record-type <node>
  (node key priority value left right)
  node?
  (key key)
  (priority priority)
  (value value)
  (left left)
  (right right))

(define (with-children tree left right)
  (node (key tree) (priority tree) (value tree) left right))

(define (update tree wanted change)
  "Returns TREE with CHANGE applied to the list under the key WANTED."
  (cond ((not tree) (node wanted (random 100000000) (change '()) #f #f))
        ((< wanted (key tree))
         (let ((child (update (left tree) wanted change)))
           (if (> (priority child) (priority tree))
               (with-children child (left child) (with-children tree (right child) (right tree)))
               (with-children tree child (right tree)))))
        ((> wanted (key tree))
         (let ((child (update (right tree) wanted change)))
           (if (> (priority child) (priority tree))
               (with-children child (with-children tree (left tree) (left child)) (right child))
               (with-children tree (left tree) child))))
        (else (node wanted (priority tree) (change (value tree)) (left tree) (right tree)))))

(define (at-most count items)
  (if (> (length items) count) (take items count) items))

(define (post ledger account amount memo)
  (update ledger account (lambda (postings) (at-most 4 (acons amount memo postings)))))

(define (turnover tree)
  (if tree
      (+ (fold + 0 (map (compose abs car) (value tree))) (turnover (left tree)) (turnover (right tree)))
      0))

(define (trade ledger accounts transfers)
  (if (zero? transfers)
      ledger
      (let* ((amount (random 1000))
             (memo (string-append "invoice " (number->string transfers)))
             (debited (post ledger (random accounts) (- amount) memo)))
        (trade (post debited (random accounts) amount memo) accounts (1- transfers)))))

(define (main accounts)
  (set! *random-state* (seed->random-state 1))
  (let next-day ((day 1) (versions '(#f)))
    (cond ((> day 40) (format #t "turnover ~a~%" (turnover (first versions))))
          ((zero? (modulo day 9)) (next-day (1+ day) (cdr versions)))
          (else (next-day (1+ day)
                          (at-most 8 (cons (trade (first versions) accounts (quotient accounts 25)) versions)))))))

(main (string->number (second (command-line))))
