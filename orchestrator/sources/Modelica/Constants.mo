within Modelica;
package Constants "Those that mathematics, IEEE 754 and the SI of 2019 define exactly"
  final constant Real pi = 3.141592653589793;
  final constant Real e = 2.718281828459045;
  final constant Real D2R = pi/180, R2D = 180/pi;
  final constant Real eps = 2.220446049250313e-16;
  final constant Real small = 2.2250738585072014e-308, inf = 1.7976931348623157e308;
  final constant Real T_zero(unit = "degC") = -273.15;
  final constant Real g_n(unit = "m/s2") = 9.80665;
  final constant Real c(unit = "m/s") = 299792458;
  final constant Real q(unit = "C") = 1.602176634e-19;
  final constant Real h(unit = "J.s") = 6.62607015e-34;
  final constant Real k(unit = "J/K") = 1.380649e-23;
  final constant Real N_A(unit = "1/mol") = 6.02214076e23;
  final constant Real R(unit = "J/(mol.K)") = k*N_A;
  final constant Real F(unit = "C/mol") = q*N_A;
  final constant Real sigma(unit = "W/(m2.K4)") = 2*pi^5*k^4/(15*h^3*c^2);
end Constants;
