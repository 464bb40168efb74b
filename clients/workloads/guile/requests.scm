;;; A request loop that times itself, over a cache held by a local or a global
;;; variable. Sessions sit in a weak table and a guardian, and a second thread
;;; closes the dead ones. The arguments are "local" or "global", and the live heap in MB.

(use-modules (ice-9 match) (ice-9 threads) (srfi srfi-1) (srfi srfi-9) (srfi srfi-43))

(define session-count 20000)
(define field-count 20)
(define entries-per-mb 530)
(define requests-per-entry 3)
(define replace-every 8)
(define log-in-every 50)

(define-record-type <session>
  (make-session open?)
  session?
  (open? session-open? set-session-open!))

(define users (make-weak-key-hash-table (* 2 session-count)))
(define guardian (make-guardian))

(define (log-in user)
  (let ((session (make-session #t)))
    (hashq-set! users session user)
    (guardian session)
    session))

(define (close-dead-sessions)
  (match (guardian)
    (#f (usleep 10000))
    (session (set-session-open! session #f)))
  (close-dead-sessions))

(define (authenticate! sessions request)
  (let ((user (random session-count)))
    (when (zero? (modulo request log-in-every))
      (vector-set! sessions user (log-in user)))
    (let ((session (vector-ref sessions user)))
      (unless (and (session-open? session) (eqv? (hashq-ref users session) user))
        (error "a live session was dropped:" user)))))

(define (new-entry . _)
  (list-tabulate field-count (lambda (index) (cons (number->string index) (random 1000)))))

(define (serve cache request)
  (let ((key (random (vector-length cache))))
    (when (zero? (modulo request replace-every))
      (vector-set! cache key (new-entry)))
    (let ((reply (map (match-lambda ((name . value) (list name (1+ value) request)))
                      (vector-ref cache key))))
      (apply + (map second reply)))))

(define (time-requests count handle)
  (let ((sessions (vector-unfold log-in session-count)))
    (let loop ((request 0) (sum 0) (longest 0))
      (if (< request count)
          (let ((start (get-internal-real-time)))
            (authenticate! sessions request)
            (let ((answer (handle request)))
              (loop (1+ request) (+ sum answer) (max longest (- (get-internal-real-time) start)))))
          (begin
            (format #t "checksum ~a~%" sum)
            (format (current-error-port) "longest request in ms: ~a~%"
                    (/ (* 1000.0 longest) internal-time-units-per-second)))))))

(define global-cache #f)

(define (main holder megabytes)
  (set! *random-state* (seed->random-state 1))
  (call-with-new-thread close-dead-sessions)
  (let* ((entries (* (string->number megabytes) entries-per-mb))
         (count (* entries requests-per-entry)))
    (match holder
      ("local" (let ((cache (vector-unfold new-entry entries)))
                 (time-requests count (lambda (request) (serve cache request)))))
      ("global" (set! global-cache (vector-unfold new-entry entries))
                (time-requests count (lambda (request) (serve global-cache request)))))))

(apply main (cdr (command-line)))
