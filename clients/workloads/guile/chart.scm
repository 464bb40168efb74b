;;; An Earley parser for an ambiguous grammar of English. It keeps the forest of
;;; every sentence in a chapter, and then counts the readings. The size is the
;;; number of sentences in a chapter.

(use-modules (ice-9 match) (srfi srfi-1) (srfi srfi-9))

(define grammar
  '((sentence (noun-phrase verb-phrase) (sentence "and" sentence))
    (noun-phrase ("the" nominal) ("she") (noun-phrase place) (noun-phrase "and" noun-phrase))
    (nominal ("dog") ("park") ("saw") ("old" nominal))
    (verb-phrase ("saw" noun-phrase) ("walked") (verb-phrase place))
    (place ("in" noun-phrase) ("with" noun-phrase))))

;; REST is what the rule still expects. Each derivation pairs the item before
;; this one with the word or finished item that advanced it.
(define-record-type <item>
  (make-item head rest origin derivations)
  item?
  (head item-head)
  (rest item-rest)
  (origin item-origin)
  (derivations item-derivations set-item-derivations!)
  (readings item-readings set-item-readings!))

(define-record-type <column>
  (make-column items waiting agenda)
  column?
  (items column-items)
  (waiting column-waiting)
  (agenda column-agenda set-column-agenda!))

(define (new-column)
  (make-column (make-hash-table) (make-hash-table) '()))

(define (add-item! column head rest origin derivations)
  (let* ((peers (hashq-ref (column-items column) origin '()))
         (known (find (lambda (item) (and (eq? (item-head item) head) (eq? (item-rest item) rest))) peers)))
    (if known
        (set-item-derivations! known (append derivations (item-derivations known)))
        (let ((item (make-item head rest origin derivations)))
          (hashq-set! (column-items column) origin (cons item peers))
          (set-column-agenda! column (cons item (column-agenda column)))))))

(define (predict! column head)
  (for-each (lambda (body) (add-item! column head body column '()))
            (assq-ref grammar head)))

(define (advance! column origin symbol child)
  (for-each (lambda (item)
              (add-item! column (item-head item) (cdr (item-rest item)) (item-origin item) (acons item child '())))
            (hash-ref (column-waiting origin) symbol '())))

(define (close! column)
  (match (column-agenda column)
    (() column)
    ((item . others)
     (set-column-agenda! column others)
     (match (item-rest item)
       (() (advance! column (item-origin item) (item-head item) item))
       ((next . _)
        (let ((waiting (hash-ref (column-waiting column) next '())))
          (hash-set! (column-waiting column) next (cons item waiting))
          (when (and (symbol? next) (null? waiting))
            (predict! column next)))))
     (close! column))))

(define (parse words)
  (define (scan word previous)
    (let ((column (new-column)))
      (advance! column previous word word)
      (close! column)))
  (let ((start (new-column)))
    (predict! start 'sentence)
    (find (lambda (item) (and (eq? (item-head item) 'sentence) (null? (item-rest item))))
          (hashq-ref (column-items (fold scan (close! start) words)) start))))

(define (readings node)
  (cond ((or (string? node) (null? (item-derivations node))) 1)
        ((item-readings node))
        (else (let ((count (fold (lambda (way sum) (+ sum (* (readings (car way)) (readings (cdr way)))))
                                 0
                                 (item-derivations node))))
                (set-item-readings! node count)
                count))))

(define (random-sentence)
  (define (pick . choices) (list-ref choices (random (length choices))))
  (define (phrase _)
    (string-append (pick "in " "with " "and ") (pick "she" "the dog" "the old park" "the saw")))
  (string-tokenize (string-join (cons "she saw the dog" (list-tabulate (random 24) phrase)))))

(define (main size)
  (set! *random-state* (seed->random-state 1))
  (do ((chapter 0 (1+ chapter))) ((= chapter 4))
    (let ((forests (list-tabulate size (lambda (_) (parse (random-sentence))))))
      (format #t "readings ~a~%" (fold + 0 (map readings forests))))))

(main (string->number (second (command-line))))
