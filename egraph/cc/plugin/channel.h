// The line to the Python worker: JSON goes out, and words come back. link.py is the other end.
#pragma once
#include "gcc.h"

inline std::string number(long long n) { return std::to_string(n); }

inline std::string quoted(const std::string &text) {
  std::string out = "\"";
  for (unsigned char c : text) {
    char escape[8];
    snprintf(escape, sizeof escape, c < ' ' || c > '~' || c == '"' || c == '\\' ? "\\u%04x" : "%c", c);
    out += escape;
  }
  return out + '"';
}

// A JSON array or object, built item by item.
struct Json {
  std::string items;
  Json &add(const std::string &item) {
    items += items.empty() ? item : ',' + item;
    return *this;
  }
  Json &add(const char *key, const std::string &item) { return add(quoted(key) + ':' + item); }
  std::string array() const { return '[' + items + ']'; }
  std::string object() const { return '{' + items + '}'; }
};

// One request: words apart by blanks. Text is `x` and the hex digits of its bytes.
struct Words {
  std::string line;
  size_t at = 0;

  std::string word() {
    size_t end = line.find_first_of(" \n", at);
    if (end == std::string::npos) return "";
    std::string found = line.substr(at, end - at);
    at = end + 1;
    return found;
  }
  long long integer() { return strtoll(word().c_str(), NULL, 10); }
  std::string text() {
    std::string digits = word(), bytes;
    for (size_t i = 1; i + 1 < digits.size(); i += 2) bytes += (char) strtol(digits.substr(i, 2).c_str(), NULL, 16);
    return bytes;
  }
};

class Channel {
  int socket_ = -1;
  FILE *in_ = NULL;

 public:
  bool is_open() const { return in_ != NULL; }

  bool open(const char *path) {
    sockaddr_un address = {};
    address.sun_family = AF_UNIX;
    strncpy(address.sun_path, path, sizeof address.sun_path - 1);
    socket_ = socket(AF_UNIX, SOCK_STREAM, 0);
    if (socket_ >= 0 && connect(socket_, (sockaddr *) &address, sizeof address) == 0) in_ = fdopen(socket_, "r");
    return is_open();
  }

  void close() {
    if (in_) fclose(in_);
    in_ = NULL;
  }

  // A worker that has gone shows at the next `receive`.
  void send(const std::string &json) {
    std::string line = json + '\n';
    ssize_t sent = 0;
    for (size_t done = 0; done < line.size() && sent >= 0; done += sent)
      sent = ::send(socket_, line.data() + done, line.size() - done, MSG_NOSIGNAL);
  }

  bool receive(Words &words) {
    words = Words();
    for (int c; (c = getc(in_)) != EOF;) {
      words.line += (char) c;
      if (c == '\n') return true;
    }
    return false;
  }
};
