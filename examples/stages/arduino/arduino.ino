// An XY table that speaks movant's generic protocol, on an Uno with a CNC shield and a home switch at the low end
// of each axis. It does not accelerate, so keep TOP_SPEED_MM_S to what the motors can start at.
#include <util/crc16.h>

const int AXES = 2, STEP_PIN[] = {2, 3}, DIRECTION_PIN[] = {5, 6}, SWITCH_PIN[] = {9, 10}, ENABLE_PIN = 8;
const float STEPS_PER_MM = 80, LENGTH_MM = 200, TOP_SPEED_MM_S = 20, HOMING_SPEED_MM_S = 10;
const char GREETING[] = "stage min 0 0 0 max 200 200 0 tolerance 0.01 stop home";
const long PULL_OFF = STEPS_PER_MM;  // Zero is this many steps from the switch.

enum State { UNHOMED, SEEKING, IDLE, MOVING, FAILED } state = UNHOMED;
const char *failure;
long position[AXES], target[AXES];
unsigned long stepInterval_us, lastStep_us;
char line[72];
byte length;

uint16_t checksum(const char *text) {
  uint16_t crc = 0;
  while (*text) crc = _crc_xmodem_update(crc, *text++);
  return crc;
}

void fail(const char *why) { state = FAILED, failure = why; }

void setSpeed(float speed_mm_s) { stepInterval_us = 1e6 / (STEPS_PER_MM * constrain(speed_mm_s, 0.01, TOP_SPEED_MM_S)); }

void startMove() {
  float numbers[4];  // x, y, z and the speed
  for (float &number : numbers) {
    const char *word = strtok(NULL, " ");
    if (!word) return fail("a move needs four numbers");
    number = atof(word);
  }
  for (int i = 0; i < AXES; i++) {
    if (!(numbers[i] >= 0 && numbers[i] <= LENGTH_MM)) return fail("the target is out of range");
    target[i] = lround(numbers[i] * STEPS_PER_MM);
  }
  state = MOVING, setSpeed(numbers[3]);
}

void startHoming() {
  for (int i = 0; i < AXES; i++) position[i] = 0, target[i] = -1.1 * LENGTH_MM * STEPS_PER_MM;
  state = SEEKING, setSpeed(HOMING_SPEED_MM_S);
}

// Each axis that is not yet there makes one step.
void step() {
  bool hasStepped = false;
  for (int i = 0; i < AXES; i++) {
    bool down = target[i] < position[i], onSwitch = digitalRead(SWITCH_PIN[i]) == LOW;
    if (state == SEEKING && onSwitch) position[i] = target[i] = -PULL_OFF;
    else if (state == SEEKING && !down) return fail("no home switch was found");
    else if (onSwitch && (down || position[i] >= 0)) return fail("a limit switch is closed");
    if (position[i] == target[i]) continue;
    digitalWrite(DIRECTION_PIN[i], down);
    digitalWrite(STEP_PIN[i], HIGH);
    digitalWrite(STEP_PIN[i], LOW);
    position[i] += down ? -1 : 1, hasStepped = true;
  }
  if (!hasStepped) state = IDLE;
}

void answer(const char *id, bool greets) {
  char text[96], x[12], y[12], tail[8];
  dtostrf(position[0] / STEPS_PER_MM, 1, 4, x), dtostrf(position[1] / STEPS_PER_MM, 1, 4, y);
  const char *activity = state == MOVING || state == SEEKING ? "busy" : state == IDLE ? "idle" : "unhomed";
  if (greets) snprintf(text, sizeof text, "%s %s", id, GREETING);
  else if (state == FAILED) snprintf(text, sizeof text, "%s error %s", id, failure);
  else if (state == UNHOMED || state == SEEKING) snprintf(text, sizeof text, "%s %s", id, activity);
  else snprintf(text, sizeof text, "%s %s %s %s 0", id, activity, x, y);
  Serial.print(text);
  snprintf(tail, sizeof tail, " *%04X", checksum(text));
  Serial.println(tail);
}

void obey() {
  char *tail = strstr(line, " *");
  if (!tail || strlen(tail) != 6) return;
  *tail = 0;
  if (strtoul(tail + 2, NULL, 16) != checksum(line)) return;
  const char *id = strtok(line, " "), *verb = strtok(NULL, " ");
  if (!verb) return;
  bool isBusy = state == MOVING || state == SEEKING;
  if (!strcmp(verb, "move") && state == IDLE) startMove();
  if (!strcmp(verb, "home") && !isBusy) startHoming();
  if (!strcmp(verb, "stop") && isBusy) state = state == MOVING ? IDLE : UNHOMED;
  answer(id, !strcmp(verb, "hello"));
}

void setup() {
  Serial.begin(115200);
  pinMode(ENABLE_PIN, OUTPUT);  // Low, which keeps the motors on.
  for (int i = 0; i < AXES; i++) {
    pinMode(STEP_PIN[i], OUTPUT), pinMode(DIRECTION_PIN[i], OUTPUT), pinMode(SWITCH_PIN[i], INPUT_PULLUP);
  }
}

void loop() {
  if (Serial.available()) {
    char letter = Serial.read();
    if (letter == '\n') line[length] = 0, length = 0, obey();
    else if (length < sizeof line - 1) line[length++] = letter;
  }
  if ((state == MOVING || state == SEEKING) && micros() - lastStep_us >= stepInterval_us) lastStep_us = micros(), step();
}
