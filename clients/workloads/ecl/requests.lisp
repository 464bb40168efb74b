;;;; A request loop that times itself, over a cache in a global variable. Sessions
;;;; have finalizers and sit in a weak table, and a second thread keeps a log.
;;;; The size is the live heap in MB.

(defconstant +sessions+ 20000)
(defconstant +fields+ 20)
(defconstant +entries-per-mb+ 500)
(defconstant +requests-per-entry+ 3)
(defconstant +replace-every+ 8)
(defconstant +log-in-every+ 50)

(defstruct session (open t))

(defvar *cache*)
(defvar *sessions* (make-array +sessions+))
(defvar *users* (make-hash-table :test #'eq :weakness :key :size (* 4 +sessions+)))
(defvar *served* 0)

(defun milliseconds ()
  "GET-INTERNAL-REAL-TIME counts only whole milliseconds."
  (ffi:clines "#include <time.h>")
  (ffi:c-inline () () :double
                "{ struct timespec now;
                   clock_gettime(CLOCK_MONOTONIC, &now);
                   @(return) = now.tv_sec * 1e3 + now.tv_nsec / 1e6; }"))

(defun close-session (session)
  (setf (session-open session) nil))

(defun log-in (user)
  (let ((session (make-session)))
    (ext:set-finalizer session #'close-session)
    (setf (gethash session *users*) user
          (aref *sessions* user) session)))

(defun authenticate (request)
  (let ((user (random-below +sessions+)))
    (when (zerop (mod request +log-in-every+))
      (log-in user))
    (let ((session (aref *sessions* user)))
      (assert (and (session-open session) (eql (gethash session *users*) user))))))

(defun new-entry ()
  (loop for index below +fields+
        collect (cons (make-string 8 :initial-element (digit-char index 36) :element-type 'base-char)
                      (random-below 1000))))

(defun serve (request)
  (let ((key (random-below (length *cache*))))
    (when (zerop (mod request +replace-every+))
      (setf (aref *cache* key) (new-entry)))
    (let ((reply (loop for (name . value) in (aref *cache* key) collect (list name (1+ value) request))))
      (reduce #'+ (mapcar #'second reply)))))

(defun keep-log (total)
  (loop while (< *served* total)
        collect (format nil "~d of ~d requests" *served* total)
        do (sleep 0.01)))

(defun main (megabytes)
  (setf *cache* (map-into (make-array (* megabytes +entries-per-mb+)) #'new-entry))
  (dotimes (user +sessions+)
    (log-in user))
  (let* ((total (* (length *cache*) +requests-per-entry+))
         (logger (mp:process-run-function "logger" #'keep-log total)))
    (loop for request below total
          for start = (milliseconds)
          do (authenticate request)
          sum (serve request) into sum
          do (incf *served*)
          maximize (- (milliseconds) start) into longest
          finally (format t "checksum ~d~%" sum)
                  (format *error-output* "longest request in ms: ~,3f~%" longest))
    (mp:process-join logger)))
